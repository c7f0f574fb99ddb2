from storefront import create_app, memory, scheduler

app = create_app()
memory.prepare_to_serve()
scheduler.run_when_serving(app)
