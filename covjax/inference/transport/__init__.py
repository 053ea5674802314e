"""A transport map under which a posterior is close to a standard normal, and its fitting."""
