"""The Flask application."""

from flask import Flask

from auricle.service.db.encryption import derived_key
from auricle.web import cds, console, database, notifications, operations, portal
from auricle.web.rest import routes

# For every body but an upload's. It holds an Observation with twelve leads of the longest string that FHIR allows.
MAX_BODY_BYTES = 16 << 20


def create_app() -> Flask:
    app = Flask("auricle", static_folder=None)
    app.secret_key = derived_key("browser sessions")
    app.config["MAX_CONTENT_LENGTH"] = MAX_BODY_BYTES
    app.config["MAX_FORM_MEMORY_SIZE"] = (
        MAX_BODY_BYTES  # a preview carries the whole policy, with its code lists
    )
    app.teardown_appcontext(database.close)
    operations.init_app(app)
    app.register_blueprint(notifications.blueprint)
    app.register_blueprint(routes.blueprint)
    cds.init_app(app)
    console.init_app(app)
    portal.init_app(app)
    return app
