from pmsd_assets.cli.main import console

raise SystemExit(console())
