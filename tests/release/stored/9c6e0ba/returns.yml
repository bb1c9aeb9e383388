format: 1
model: activities
periods: 3
transition:
- [0.8, 0.2]
- [0.3, 0.7]
capacity: 4.0
retention:
- [0.9, 1.1]
- [0.95, 1.05]
- [1.0, 0.8]
activities:
  sale:
    cost:
    - [-21.0, -34.0]
    - [-13.0, -52.0]
    - [-27.0, -45.0]
    consumption: 1
    lower: -2
    upper: 2
final_price: [30.5, 30.5]
