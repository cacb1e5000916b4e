TEMPERATURE = "chamber_temperature"
