from cmpc.cli import main

main(prog_name="cmpc")
