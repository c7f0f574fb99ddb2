from storefront import create_app, scheduler

app = create_app()
scheduler.run_when_serving(app)
