from gpublast.cli import main

main()
