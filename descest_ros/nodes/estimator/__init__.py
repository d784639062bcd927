"""`estimator_node`. It is wiring only: `streams/live.py` has what happens to a message.

node.py           the lifecycle, the services and where a design comes from
settings.py       the parameters
pipeline.py       a configured estimator: it joins the next three to the live stream
subscriptions.py  topics in
publishers.py     estimates, standard messages and markers out
health.py         /diagnostics
preparation.py    a design while its steps are compiled
"""
