"""From a formulation to its optimum."""
