"""Signed download links, and charging for a file exactly once."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Annotated

from flask_babel import gettext as _
from pydantic import Field, PlainSerializer
from sqlalchemy import select

from storefront.adapters.folders import BadName, OpenFile, clean_name
from storefront.clock import now
from storefront.config import config
from storefront.db import session, writing
from storefront.errors import Expired, Forbidden, NotFound, Refused
from storefront.models.downloads import Download, File, FilePass
from storefront.rules.periods import Duration
from storefront.services import ledger, locations, signing
from storefront.services.fields import Count, Flag, read_with
from storefront.services.settings import General, Section

DOUBLE_CLICK = timedelta(seconds=10)
RESUME_WINDOW = timedelta(hours=6)
ALWAYS = datetime.max.replace(tzinfo=UTC)


def _window(text: str) -> Duration | None:
    return None if text.strip().lower() == "never" else Duration.parse(text)


Window = Annotated[
    Duration | None, read_with(_window), PlainSerializer(lambda window: str(window or "never"))
]


class Downloads(Section):
    slug, heading = "downloads", "Downloads"

    download_credits: Count = Field(1, title="Credits for a download")
    redownload: Window = Field(
        Duration(24, "hour"),
        title="Free to download again for",
        description="Such as “24 hours”, “forever” or “never”.",
    )
    link_override: Flag = Field(False, title="A link may set its own cost")


@dataclass(frozen=True)
class Link:
    member_id: int
    location: str
    name: str
    credits: int | None = None


def link_url(
    member_id: int,
    file: str,
    location: str | None = None,
    *,
    expires: datetime | None = None,
    credits: int | None = None,
) -> str:
    name, location = (file, location) if location else locations.split(file)
    try:
        locations.store(location).path(name)
    except BadName as error:
        raise Refused(str(error), "file") from None
    payload = [member_id, location, clean_name(name), credits, expires and expires.timestamp()]
    return config().url(f"/download/{signing.sign('download', payload)}")


def read_link(token: str, member_id: int) -> Link:
    payload = signing.unsign("download", token)
    if payload is None:
        raise NotFound(_("This download link is not valid. Was it copied in full?"))
    owner, location, name, credits, expires = payload
    if owner != member_id:
        raise Forbidden(_("This download link belongs to another member."))
    if expires is not None and now().timestamp() >= expires:
        raise Expired(_("This download link has expired."))
    return Link(owner, location, name, credits)


def open_file(link: Link) -> OpenFile:
    """Open before charging: a file that cannot be read must cost nothing."""
    try:
        return locations.store(link.location).open(link.name)
    except (BadName, OSError):
        raise NotFound(_("This file is not available. You have not been charged.")) from None


def cost(link: Link) -> int:
    settings = Downloads.current()
    if settings.link_override and link.credits is not None:
        return link.credits
    return settings.download_credits


def free_until(paid_at: datetime) -> datetime:
    window = Downloads.current().redownload
    if window is None:
        return paid_at
    return window.end(paid_at, General.current().zone) or ALWAYS


def charge(link: Link, *, resuming: bool) -> None:
    """Take what this click costs, or raise `NotEnoughCredits`. `resuming`: it has a Range."""
    with writing(link.member_id):
        at, due = now(), cost(link)
        paid = session.get(FilePass, (link.member_id, link.location, link.name))
        if paid and at < paid.paid_at + (RESUME_WINDOW if resuming else DOUBLE_CLICK):
            return
        if paid and at < free_until(paid.paid_at):
            due = 0
        key = {"member_id": link.member_id, "location": link.location, "name": link.name}
        if due:
            ledger.spend(link.member_id, due, "download", link.name)
            paid = paid or FilePass(**key)
            paid.paid_at = at
            session.add(paid)
        session.add(Download(credits=due, **key))


@dataclass(frozen=True)
class Shelved:
    file: File
    url: str
    size: int
    cost: int
    free_until: datetime | None


def shelf(member_id: int, search: str, start: int, count: int) -> list[Shelved]:
    """A page of the listed files, each with what a click would cost this member."""
    words = search.casefold().split()
    matching = [
        file
        for file in locations.listed_files()
        if all(word in f"{file.title} {file.description} {file.name}".casefold() for word in words)
    ][start : start + count]
    mine = select(FilePass).filter_by(member_id=member_id)
    passes = session.scalars(mine.where(FilePass.name.in_([file.name for file in matching])))
    until = {(each.location, each.name): free_until(each.paid_at) for each in passes}
    shelved = []
    for file in matching:
        link = Link(member_id, file.location.name, file.name)
        size = locations.store(link.location).size(link.name)
        if size is not None:
            free = until.get((link.location, link.name))
            url = link_url(member_id, link.name, link.location)
            shelved.append(
                Shelved(file, url, size, cost(link), free if free and free > now() else None)
            )
    return shelved
