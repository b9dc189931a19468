from pensopt.cli import main

main()
