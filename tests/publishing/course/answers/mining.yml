mining-two-years:
  right:
    with the discount factor, and three significant digits: |
      def two_year_rent(size):
          return 2 * discount * (net_price - congestion * size) / (1 + discount)
      smallest_reserve = float(f"{smallest_reserve:.3g}")
      largest_reserve = float(f"{largest_reserve:.3g}")
  wrong:
    the rent of the second year: |
      def two_year_rent(size):
          return 2 * (net_price - congestion * size) / (1 + discount)
    the marginal cost lacks its factor 2: |
      def two_year_rent(size):
          return (2 * net_price - congestion * size) / (2 + interest)
    the lower end is not discounted: smallest_reserve = interest * net_price / (2 * congestion)
    the upper end counts one year: largest_reserve = net_price / (2 * congestion)
mining-royalty:
  right:
    bisection, rounded to cents: |
      def rent_with_royalty(royalty):
          low = 0
          high = net_price
          for _ in range(40):
              rent = (low + high) / 2
              gain = net_price - royalty - rent / discount**year
              if gain[gain > 0].sum() > 2 * congestion * reserve:
                  low = rent
              else:
                  high = rent
          return round(rent, 2)
  wrong:
    the rent falls by the royalty: |
      def rent_with_royalty(royalty):
          return max(first_rent - royalty, 0)
    a negative rent when ore is not scarce: |
      def rent_with_royalty(royalty):
          def excess(rent):
              gain = net_price - royalty - rent / discount**year
              return gain.clip(min=0).sum() / (2 * congestion) - reserve
          return brentq(excess, -net_price, net_price)
    negative outputs are allowed: |
      def rent_with_royalty(royalty):
          total = years * (net_price - royalty) - 2 * congestion * reserve
          return max(total / np.sum(discount**-year), 0)
mining-lifting:
  right:
    with the discount factor: |
      def yearly_charge(e):
          return (1 / discount - 1) * net_price * e**2 / (4 * reserve)
      def final_charge(e):
          return total_lifting_cost(e) / discount
  wrong:
    the last year's interest is missing: final_charge = total_lifting_cost
    the charge on the depletion at the year's end: |
      def yearly_charge(e):
          return (1 - discount) * total_lifting_cost(e)
    the charge has the wrong sign: |
      def yearly_charge(e):
          return -interest * total_lifting_cost(e)
    nothing is returned: |
      def final_charge(e):
          (1 + interest) * total_lifting_cost(e)
