"""Transport through aligned grains, which takes the place of the scalar propagator and of its rays."""
