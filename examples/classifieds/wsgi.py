"""The shop with the classifieds at /ads.

Serve it with `gunicorn -k storefront.server.worker.Worker wsgi:app`.
"""

import classifieds

from storefront import create_app, scheduler
from storefront.web import slots

app = create_app()
app.register_blueprint(classifieds.bp)
slots.add_to_menu("main", slots.MenuItem("Classifieds", "ads.index", rank=0))
scheduler.run_when_serving(app)
