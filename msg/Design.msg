# An estimator's design, or the reason why there is none.

std_msgs/Header header
string estimator
uint32 format_version
string fingerprint  # of the model that it was made for
string document     # the JSON text of the design file; empty if the design failed
string error        # why it failed
