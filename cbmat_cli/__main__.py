from cbmat_cli.cli.main import main

main()
