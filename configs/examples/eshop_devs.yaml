# The toy case of Y. Wang's thesis "An Integrative Process Mining Approach to Mine Discrete Event Simulation Model
# from Event Data". The two files are generated from the trace counts of its section 4.2.2; the times are ours.
name: eshop_devs
log:
  path: eshop/requests.csv
  columns: {case: Product, activity: Subtheme}
windows: [1d]
devs:
  stage: work
  documents:
    - name: requests
      log: {path: eshop/requests.csv, columns: {case: Product}}
      properties: [Shop, Department, Subtheme]
      states: {view: multiset, horizon: 0}
    - name: orders
      log: {path: eshop/orders.csv, columns: {case: Customer}}
      properties: [Shop, Department]
      states: {view: set, horizon: 0}
