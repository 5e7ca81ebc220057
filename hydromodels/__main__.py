from hydromodels.cli import main

raise SystemExit(main())
