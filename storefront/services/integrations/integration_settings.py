"""The settings of the header prefill and of closing expired accounts."""

from typing import Annotated

from pydantic import Field

from storefront.services.common.fields import Days, matching
from storefront.services.common.settings import Section

Header = Annotated[str, matching(r"[A-Za-z0-9-]{0,60}", "Give a header's name: CF-IPCountry.")]


class Integrations(Section):
    slug, heading = "integrations", "Integrations"

    country_header: Header = Field(
        "", description="Fills in the checkout's country from this header of your proxy."
    )
    city_header: Header = Field("", description="Likewise for the city.")
    close_expired_days: Days = Field(
        0,
        title="Close accounts this many days after their last subscription",
        description="0: never. Closing removes personal data for good, and starts at once. "
        "Staff and members with credits, licences or bought files are spared.",
    )
