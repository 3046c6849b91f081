// A card's completion batcher gives each record the next slot, for every ring size and address. It
// never writes over an unread one, and announces only what the bus has confirmed.

`include "pf_proof.svh"

module pf_batcher_proof
  import pf_pkg::*;
(
    input logic clk_i,
    input logic halt_i,
    input logic [15:0] rung_i,  // The doorbell's next value.
    input logic [15:0] command_tail_i,
    input logic push_i,
    input kind_e kind_i,
    input logic grant_i,
    input logic data_ready_i,
    input logic done_i,
    input logic error_i
);

  `PF_RESET

  // This starts out as anything, and stays.
  ring_t ring_q;
  always_ff @(posedge clk_i) ring_q <= ring_q;

  logic [15:0] head_q, tail, mask, pushed_q, granted_q, records, slot, open;
  logic [4:0] first_q;  // The records of the one burst that the bus takes at a time.
  logic overrun, error, ready, request, grant, done;
  burst_t burst;

  assign mask = (16'd1 << ring_q.order) - 16'd1;
  assign records = request ? 16'(burst.last_beat) + 16'd1 : '0;
  assign grant = grant_i && request && first_q == 0;
  assign done = done_i && first_q != 0;

  pf_completion_batcher #(
      .DataBits(128)
  ) u_b (
      .clk_i,
      .rst_ni,
      .halt_i,
      .ring_i(ring_q),
      .head_i(head_q),
      .command_tail_i,
      .tail_o(tail),
      .overrun_o(overrun),
      .error_o(error),
      .ready_o(ready),
      .push_i(push_i && ready),
      .record_i(record_t'(kind_i)),
      .request_o(request),
      .burst_o(burst),
      .grant_i(grant),
      .data_valid_o(),
      .data_ready_i,
      .data_o(),
      .strobe_o(),
      .done_i(done),
      .done_error_i(error_i)
  );

  always_ff @(posedge clk_i) begin
    // The host reads only what has been announced.
    if (16'(rung_i - head_q) <= 16'(tail - head_q)) head_q <= rung_i;
    if (push_i && ready) pushed_q <= pushed_q + 16'd1;
    if (done) first_q <= '0;
    if (grant) {granted_q, first_q} <= {granted_q + records, records[4:0]};
    if (!rst_ni) {head_q, pushed_q, granted_q, first_q} <= '0;
  end

  assign slot = granted_q & mask;
  assign open = u_b.claimed_q - head_q;

  `PF_PROVE(WritesEachSlotInTurn,
            !request || burst.address == {ring_q.base, 6'b0} + 61'({slot, 1'b0}))
  `PF_PROVE(StaysInTheRingAndItsGroup, slot + records <= mask + 16'd1 && slot[3:0] + records <= 16)
  `PF_PROVE(SparesUnreadRecords, open <= mask + 16'd1 && 16'(tail - head_q) <= open && !overrun)
  `PF_PROVE(AnnouncesWhatIsConfirmed, error || 16'(tail + 16'(first_q)) == granted_q)
  `PF_PROVE(ClaimsOnlyRecordsItHas, 16'(pushed_q - u_b.claimed_q) == 16'(u_b.held_q))

  // ---- What makes the above inductive ----

  logic [4:0] sizes, newest;
  logic [7:0] unpacked;
  assign sizes = u_b.u_sizes.tail_q - u_b.u_sizes.head_q;
  assign newest = u_b.u_sizes.entries[4'(u_b.u_sizes.tail_q-5'd1)];
  assign unpacked = (8'(u_b.words_q) + 8'd1) >> 1;

  `PF_PROVE(Claimed, u_b.claimed_q == 16'(granted_q + records) && first_q <= 16)
  `PF_PROVE(Sizes, sizes == 5'(request) + 5'(first_q != 0))
  `PF_PROVE(Oldest, first_q == 0 || u_b.confirmed == first_q)
  `PF_PROVE(Newest, !request || 16'(newest) == records)
  `PF_PROVE(Held, 8'(u_b.held_q) + unpacked == 8'(u_b.level) + 8'(u_b.record_valid))
  `PF_PROVE(Due, u_b.due_q <= u_b.held_q && u_b.level <= 64 && u_b.words_q <= 32)

  `PF_COVER(ABatchIsGathered, records == 3)
  `PF_COVER(AFullRingHoldsRecordsBack,
            ring_q.order == 1 && tail == 2 && head_q == 0 && u_b.due_q != 0)

endmodule
