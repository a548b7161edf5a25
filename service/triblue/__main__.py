from triblue.cli.main import main

main()
