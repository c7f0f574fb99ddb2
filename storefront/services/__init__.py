"""Use cases. The pages, the admin, the API, the commands and the jobs all call these."""
