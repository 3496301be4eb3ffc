"""N-1 security, and chance constraints on wind. docs/security.md explains the methods.

rounds                        solves, adds what is violated, and names what cannot be secured
screening                     what the two methods below share
copies                        adds outages to the outage axis
linear, factors, flow_limits  under dc, short rows take the place of copies
chance, sample_count          the box around wind samples, and how many samples it takes
"""
