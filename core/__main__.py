from affectloop.cli.main import main

main()
