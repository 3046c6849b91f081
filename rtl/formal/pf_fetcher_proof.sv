// A card's command fetcher asks for each of the host's commands once and in order, for every ring
// size and address, and never for more than its queue holds.

`include "pf_proof.svh"

module pf_fetcher_proof
  import pf_pkg::*;
(
    input logic clk_i,
    input logic halt_i,
    input logic [15:0] rung_i,  // The doorbell's next value.
    input logic grant_i,
    input logic beat_i,
    input logic error_i,
    input logic ready_i
);

  `PF_RESET

  // This starts out as anything, and stays.
  ring_t ring_q;
  always_ff @(posedge clk_i) ring_q <= ring_q;

  logic [15:0] tail_q, head, mask, granted_q, waiting, commands;
  logic [7:0] beats_q;  // That the bus owes. A command is two.
  logic overrun, error, request, valid, beat;
  burst_t burst;

  assign mask = (16'd1 << ring_q.order) - 16'd1;
  assign waiting = tail_q - head;
  assign beat = beat_i && beats_q != 0;
  assign commands = request ? 16'(burst.last_beat[5:1]) + 16'd1 : '0;

  pf_command_fetcher #(
      .DataBits(128),
      .Order(4)
  ) u_f (
      .clk_i,
      .rst_ni,
      .halt_i,
      .ring_i(ring_q),
      .tail_i(tail_q),
      .head_o(head),
      .overrun_o(overrun),
      .error_o(error),
      .request_o(request),
      .burst_o(burst),
      .grant_i(grant_i && request),
      .beat_valid_i(beat),
      .beat_i('0),
      .beat_error_i(error_i),
      .valid_o(valid),
      .ready_i,
      .word_o()
  );

  always_ff @(posedge clk_i) begin
    // The host rings only forward, and only for slots that the card has read.
    if (16'(rung_i - head) >= waiting && 16'(rung_i - head) <= mask + 16'd1) tail_q <= rung_i;
    if (grant_i) granted_q <= granted_q + commands;
    beats_q <= beats_q + (grant_i ? 8'(2 * commands) : '0) - 8'(beat);
    if (!rst_ni) {tail_q, granted_q, beats_q} <= '0;
  end

  logic [15:0] slot;
  logic [17:0] in_flight;  // In words.
  logic [6:0] queued;
  logic in_turn;
  assign slot = granted_q & mask;
  assign in_turn = burst.address == {ring_q.base, 6'b0} + 61'({slot, 2'b00}) && burst.last_beat[0];
  assign in_flight = {u_f.asked_q, 2'b00} - u_f.arrived_q;
  assign queued = u_f.arrived_q[6:0] - u_f.passed_q;

  `PF_PROVE(AsksForEachCommandInTurn, !request || in_turn)
  `PF_PROVE(StaysInTheRingAndItsGroup, slot + commands <= mask + 16'd1 && slot[2:0] + commands <= 8)
  `PF_PROVE(NeverPassesTheDoorbell, 16'(u_f.asked_q - head) <= waiting && !overrun)
  `PF_PROVE(LosesNothing,
            8'(queued) + 8'(u_f.passed_q[0]) == 2 * (8'(u_f.unused_level) + 8'(valid)))

  // ---- What makes the above inductive ----

  `PF_PROVE(Waiting, waiting <= mask + 16'd1 && !u_f.arrived_q[0] && (valid || !u_f.passed_q[0]))
  `PF_PROVE(Asked, u_f.asked_q == 16'(granted_q + commands))
  `PF_PROVE(InFlight, error || in_flight == 2 * 18'(beats_q) + 4 * 18'(commands))
  `PF_PROVE(Room, 19'(in_flight) + 19'(queued) <= 64)

  `PF_COVER(TwoBurstsAreOutstanding, beats_q > 16)
  `PF_COVER(TheRingWraps, valid && ring_q.order == 1 && head == 3)

endmodule
