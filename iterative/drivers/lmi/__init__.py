"""Templates compiled to arrays, and the semidefinite steps that the LMI drivers take on them."""
