"""The mathematics: merit function, cones, scalings, the Newton system and its linear algebra."""
