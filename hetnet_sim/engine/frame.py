"""The radio resources of a slot: which hops send on which carrier, and for how much of the time."""

from typing import NamedTuple

from hetnet_sim.engine.core.clock import Phase
from hetnet_sim.engine.hops.hop import Hop
from hetnet_sim.engine.hops.integrated import IntegratedMacro
from hetnet_sim.engine.network.carriers import Carrier
from hetnet_sim.engine.network.cell_selection import CellSelection


class Resource(NamedTuple):
    """A share of one carrier. The hops in it send together, and so interfere with each other."""

    carrier: Carrier
    hops: tuple[Hop, ...]

    def set_time_share(self, share: float) -> None:
        """Be on the air for this share of each slot."""
        for hop in self.hops:
            hop.set_time_share(share)


class Frame:
    """One arm's resources, by the phase in which they send and in the order that data flows."""

    def __init__(self, through_saps: list[Resource], from_macro: list[Resource]) -> None:
        self.resources = {Phase.TRANSMISSION: through_saps, Phase.MACRO_TRANSMISSION: from_macro}
        self.hops = [hop for resource in (*through_saps, *from_macro) for hop in resource.hops]
        self.backhaul_share = 1.0

    def split_half_duplex(self, backhaul_share: float) -> None:
        """In a shared band, SAPs listen for this share of each slot and send for the rest."""
        backhaul, access = self.resources[Phase.TRANSMISSION]
        backhaul.set_time_share(backhaul_share)
        access.set_time_share(1 - backhaul_share)
        self.backhaul_share = backhaul_share

    def follow_attachment(self) -> None:
        """Be told, before the hops set their targets, that users may have changed their cells."""


class IntegratedFrame(Frame):
    """Integrated access and backhaul, whose split of the slot comes with the cell selection."""

    def __init__(
        self, through_saps: list[Resource], macro: IntegratedMacro, selection: CellSelection
    ) -> None:
        super().__init__(through_saps, [])
        self.macro = macro
        self.selection = selection

    def follow_attachment(self) -> None:
        """While no user is on a SAP, the slot is not split."""
        share = self.selection.time_share if self.selection.on_sap.any() else 0.0
        if share != self.backhaul_share:
            backhaul, users = self.resources[Phase.TRANSMISSION]
            backhaul.set_time_share(self.selection.time_share)  # a rate table needs some time
            users.set_time_share(1 - share)
            self.backhaul_share = share
            self.macro.backhaul_share = share
