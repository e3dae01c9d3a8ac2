from alphapurse_worker.cli.main import main

main()
