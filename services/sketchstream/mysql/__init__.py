"""SQL over the MySQL protocol, for Grafana and SQL clients.

It puts mysql-mimic's packets and commands in front of the worker's usual path. The login, the parameters and the
session are ours: the library's would take commands after a refused login, leave a parameter's quotes as they are, and
parse users' text in the worker. A token's streams are enforced in one place, by giving `parse_question` only their
topologies.
"""
