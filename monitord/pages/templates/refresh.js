// Swaps the content in place, so that the scroll position and a half-typed search survive.
async function refresh() {
  const lost = document.getElementById("lost");
  try {
    if (!document.hidden && !String(getSelection())) {
      const here = location.origin + location.pathname + location.search;
      const answer = await fetch(here, { signal: AbortSignal.timeout(10000) });
      const page = new DOMParser().parseFromString(await answer.text(), "text/html");
      document.querySelector("main").replaceChildren(...page.querySelector("main").childNodes);
      document.title = page.title;
      lost.hidden = true;
    }
  } catch {
    lost.hidden = false;
  }
  setTimeout(refresh, 5000);
}
setTimeout(refresh, 5000);
