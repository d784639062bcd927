# Named values of one instant: the simulator's inputs, outputs or true states.

std_msgs/Header header
string[] name
float64[] value
