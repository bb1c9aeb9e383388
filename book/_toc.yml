format: jb-book
root: index
parts:
  - caption: The paper
    numbered: 1
    chapters:
      - file: bellman
      - file: virtual-price
      - file: battery
      - file: battery-reduction
      - file: proofs
      - file: duality
      - file: equivalence
      - file: continuous
  - caption: Beyond the paper
    numbered: 1
    chapters:
      - file: assumptions
      - file: sweep
      - file: real-batteries
      - file: your-data
      - file: home
  - caption: Other resources
    numbered: 1
    chapters:
      - file: many-activities
      - file: mining
      - file: pension
      - file: emissions
      - file: hydro
      - file: gas
      - file: forever
      - file: risk
      - file: forwards
  - caption: Appendices
    chapters:
      - file: paper-map
      - file: glossary
      - file: notation
      - file: instructors
      - file: bibliography
      - file: genindex
  - caption: Reference
    chapters:
      - file: reference/commands
      - file: reference/marking
      - file: reference/slides
      - file: reference/browser
      - file: reference/scenarios
      - file: reference/posing-problems
      - file: reference/recipes
      - file: reference/market-files
      - file: reference/backtests
      - file: reference/retailer
      - file: reference/api
        sections:
          - file: reference/api/battery-problem
          - file: reference/api/battery
          - file: reference/api/market
          - file: reference/api/site-problem
          - file: reference/api/activity-problem
          - file: reference/api/custom-problem
          - file: reference/api/problem
          - file: reference/api/chains
          - file: reference/api/files
          - file: reference/api/solve
          - file: reference/api/solution
          - file: reference/api/capped-solution
          - file: reference/api/continuous
          - file: reference/api/simulation
          - file: reference/api/law
          - file: reference/api/assumptions
          - file: reference/api/proof-checks
          - file: reference/api/market-data
          - file: reference/api/calibration
          - file: reference/api/backtest
          - file: reference/api/paper
          - file: reference/api/chapter
      - file: reference/limits
      - file: reference/benchmarks
      - file: reference/design
      - file: reference/new-chapter
