from storefront.adapters.gateways.base import Gateway


class Offline(Gateway):
    """The buyer follows the seller's instructions, and an administrator marks the order paid."""

    name = "offline"
    default_title = "Bank transfer"
    hosted = False
