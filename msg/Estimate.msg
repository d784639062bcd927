# The state of a descriptor system at one step, and how wrong it can be.

# What the bounds mean.
uint8 COVARIANCE=0  # shape is the error covariance; lower and upper are confidence intervals
uint8 ELLIPSOID=1   # guaranteed: (x - state)' inv(shape) (x - state) <= 1, and lower <= x <= upper
uint8 BOX=2         # guaranteed: lower <= x <= upper; shape is empty

std_msgs/Header header  # the stamp of the step's data
int8 lead               # steps from the stamp to the instant estimated; 1 for a prediction
string[] name
float64[] state
float64[] lower         # -inf where the data cannot bound the state
float64[] upper
uint8 kind
float64[] shape         # row-major; a state that it leaves out has inf on the diagonal

string status           # ok, inconsistent, recovering or rejected
bool guaranteed         # the kind is a guarantee, and the status is ok
float64 statistic       # normalised innovation squared, or the share of the noise bound proved used
string[] conflicts      # the outputs found in conflict with the model
