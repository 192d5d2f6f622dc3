"""The likelihood and the conditioning on data, under each way to keep the remainder sparse."""
