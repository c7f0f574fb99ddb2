"""Creating the instance, and bringing its database up to date."""

from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory

from storefront.config import config
from storefront.db import release, session
from storefront.errors import Conflict
from storefront.models.downloads import DEFAULT_LOCATION


def migrations_folder() -> Path:
    """Inside the package once installed, and beside it in a checkout."""
    package = Path(__file__).parent.parent
    installed = package / "migrations"
    return installed if installed.is_dir() else package.parent / "migrations"


def alembic_config() -> Config:
    settings = Config()
    settings.set_main_option("script_location", str(migrations_folder()).replace("%", "%%"))
    return settings


def revisions() -> list[str]:
    """Every revision that this version knows, newest first."""
    scripts = ScriptDirectory.from_config(alembic_config())
    return [script.revision for script in scripts.walk_revisions()]


def current_revision() -> str | None:
    """None for an empty database."""
    revision = MigrationContext.configure(session.connection()).get_current_revision()
    release()
    return revision


def upgrade() -> None:
    """Safe to repeat."""
    current, known = current_revision(), revisions()
    if current is not None and current not in known:
        raise Conflict("This database was written by a newer Storefront. Install that version.")
    if current != known[0]:
        command.upgrade(alembic_config(), "head")
    (config().instance / DEFAULT_LOCATION).mkdir(exist_ok=True)
