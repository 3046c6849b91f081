"""`pf_card` between cocotbext-axi's bus models, which stall at random and for long spells.

The host here is written from docs/accelerator.md alone, and shares no code with the driver. Run as a
program, this builds the card at each width and tests it.
"""

import logging
import random
import struct
import sys
from collections import OrderedDict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import cocotb
from cocotb.clock import Clock
from cocotb.triggers import ClockCycles, RisingEdge
from cocotb_tools.check_results import get_results
from cocotb_tools.runner import get_runner
from cocotbext.axi import AxiBus, AxiLiteBus, AxiLiteMaster, AxiRam

CONTROL, STATUS, SETUP, RINGS, DOORBELL, PROGRESS = 0x20, 0x24, 0x28, 0x40, 0x50, 0x54
RESERVE, FILL, READ = 3, 4, 6
MOVED, DONE = 7, 13
LINES, LINE_SHIFT, COMMAND_ORDER, COMPLETION_ORDER = 16, 9, 5, 4
LINE = 1 << LINE_SHIFT
# Above 4 GiB, so that a lost high word shows.
COMMANDS, COMPLETIONS, STAGING = (5 << 32) + 512, (6 << 32) + 1024, 7 << 32


def pauses(share: float) -> Iterator[bool]:
    while True:
        if random.random() < share / 100:
            yield from [True] * random.randrange(100)
        yield random.random() < share


class Host:
    def __init__(self, dut: Any, share: float) -> None:
        logging.getLogger(f"cocotb.{dut._name}").setLevel(logging.WARNING)
        clocking = (dut.clk_i, dut.rst_ni, False)
        self.dut = dut
        self.registers = AxiLiteMaster(AxiLiteBus.from_prefix(dut, "s"), *clocking)
        self.memory = AxiRam(AxiBus.from_prefix(dut, "m"), *clocking, size=1 << 40)
        card_memory = AxiRam(AxiBus.from_prefix(dut, "mem"), *clocking, size=LINES * LINE)
        for port in self.registers, self.memory, card_memory:
            write, read = port.write_if, port.read_if
            for channel in write.aw_channel, write.w_channel, write.b_channel:
                channel.set_pause_generator(pauses(share))
            for channel in read.ar_channel, read.r_channel:
                channel.set_pause_generator(pauses(share))
        self.sent = self.taken = 0

    async def start(self) -> None:
        self.dut.rst_ni.value = self.dut.msi_ready_i.value = 0
        Clock(self.dut.clk_i, 20, "ns").start()
        await ClockCycles(self.dut.clk_i, 4)
        self.dut.rst_ni.value = 1
        assert await self.registers.read_dword(0) == int.from_bytes(b"FFCH", "big")
        setup = LINE_SHIFT | 1 << 8 | COMMAND_ORDER << 16 | COMPLETION_ORDER << 24
        await self.registers.write_dword(SETUP, setup)
        await self.registers.write_qwords(RINGS, [COMMANDS, COMPLETIONS])
        await self.registers.write_dword(CONTROL, 3)
        while await self.registers.read_dword(STATUS) != 2:
            pass

    async def interrupt(self) -> None:
        self.dut.msi_ready_i.value = 1
        await RisingEdge(self.dut.clk_i)
        while not self.dut.msi_valid_o.value:
            await RisingEdge(self.dut.clk_i)
        self.dut.msi_ready_i.value = 0

    async def execute(self, commands: list[bytes]) -> list[tuple[int, ...]]:
        """Returns the records: kind, detail, device, count and first."""
        for command in commands:
            self.memory.write(COMMANDS + 32 * (self.sent % (1 << COMMAND_ORDER)), command)
            self.sent += 1
        records: list[tuple[int, ...]] = []
        while sum(record[0] == DONE for record in records) < len(commands):
            await self.registers.write_dword(DOORBELL, self.taken << 16 | self.sent)
            await self.interrupt()
            assert await self.registers.read_dword(STATUS) == 2
            written = await self.registers.read_dword(PROGRESS) >> 16
            for index in range(self.taken, written):
                slot = COMPLETIONS + 16 * (index % (1 << COMPLETION_ORDER))
                records.append(struct.unpack("<BBHIQ", self.memory.read(slot, 16)))
            self.taken = written
        return records


def command(opcode: int, block: int, ticket: int = 0, address: int = 0) -> bytes:
    return struct.pack("<BBHHHQIIQ", opcode, 0, 0, 0, 0, block, 1, ticket, address)


@cocotb.test(timeout_time=20, timeout_unit="ms")
@cocotb.parametrize(share=[0.0, 0.3, 0.7])
async def bytes_come_back_until_they_are_evicted(dut: Any, share: float) -> None:
    host = Host(dut, share)
    await host.start()
    lines: OrderedDict[int, bytes] = OrderedDict()
    ticket = 0
    for _ in range(4):
        commands: list[bytes] = []
        wanted: list[tuple[int, int, bytes]] = []
        for slot in range(16):
            block, address = random.randrange(LINES + 8), STAGING + slot * LINE
            if block in lines:
                commands.append(command(READ, block, address=address))
                wanted.append((block, address, lines[block]))
                continue
            lines[block] = random.randbytes(LINE)
            if len(lines) > LINES:
                lines.popitem(last=False)
            host.memory.write(address, lines[block])
            commands += [command(RESERVE, block), command(FILL, block, ticket, address)]
            ticket += 1
        records = await host.execute(commands)
        assert all(record[1] == 0 for record in records if record[0] == DONE)
        assert [it[4] for it in records if it[0] == MOVED] == [it[0] for it in wanted]
        for _, address, data in wanted:
            assert host.memory.read(address, LINE) == data
    assert ticket > LINES, "nothing was evicted"


def main() -> None:
    root = Path(__file__).resolve().parents[2]
    names = (root / "rtl/sources.f").read_text().split() + (root / "rtl/card.f").read_text().split()
    sources = [root / "rtl" / name for name in names] + [root / "tests/axi/pf_card_ports.sv"]
    for bits in 64, 128, 256:
        runner = get_runner("verilator")
        runner.build(
            sources=sources,
            includes=[root / "rtl"],
            hdl_toplevel="pf_card_ports",
            parameters={"DataBits": bits},
            build_args=["--assert", "-Wno-fatal", str(root / "rtl/waivers.vlt")],
            build_dir=root / f"target/axi/{bits}",
            timescale=("1ns", "1ps"),
        )
        tests, failed = get_results(runner.test("ports", "pf_card_ports", seed=bits))
        if failed or not tests:
            sys.exit(f"{failed} of {tests} tests failed at {bits} bits")


if __name__ == "__main__":
    main()
