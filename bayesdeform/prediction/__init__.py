"""What a fitted field says of new places and days: kriging, simulation and the layers on them."""
