"""The backtest of a calibrated model: the paper's retailer on data that it has not seen."""
