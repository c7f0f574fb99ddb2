"""The shop with the classifieds at /ads.

Serve it with `gunicorn -k storefront.server.worker.Worker wsgi:app`.
"""

import classifieds

from storefront import create_app, scheduler

app = create_app()
app.register_blueprint(classifieds.bp)
scheduler.run_when_serving(app)
