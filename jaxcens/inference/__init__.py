"""What follows from a fit: influence, asymptotics, intervals and checks of the model."""
