price: 20
amount: 3
