from spread._cli.main import main

main()
