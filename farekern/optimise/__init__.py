"""The five models, the NLopt driver and the service programme."""
