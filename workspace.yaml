load_from:
  - python_module:
      module_name: pmsd_assets.defs.definitions
      location_name: pmsd
