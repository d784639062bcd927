"""The system, its noise, the model file, structure analysis and sampling."""
