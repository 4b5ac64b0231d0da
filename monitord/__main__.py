from monitord.cli import main

main(prog_name="monitord")
