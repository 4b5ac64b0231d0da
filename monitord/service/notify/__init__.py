"""Getting alerts to their receivers, each at its own pace."""
