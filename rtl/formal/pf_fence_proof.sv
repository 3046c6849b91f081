// No record passes the fence while a copy that was queued before it is open, even when the counts
// wrap, and none waits while no copy is open. One record, which may be any, is followed.

`include "pf_proof.svh"

module pf_fence_proof
  import pf_pkg::*;
(
    input logic clk_i,
    input logic queued_i,
    input logic copied_i,
    input logic push_i,
    input logic watch_i,
    input logic ready_i
);

  `PF_RESET

  logic ready, out, push, watch, inside_q;
  logic [2:0] open_q, owed_q;  // Copies that are open, and those of them before the record.
  logic [3:0] ahead_q, records;
  record_t record;

  assign push  = push_i && ready;
  assign watch = push && watch_i && !inside_q;

  pf_fence #(
      .CopyBits(3),
      .Order(2)
  ) u_f (
      .clk_i,
      .rst_ni,
      .queued_i,
      .copied_i,
      .ready_o (ready),
      .push_i  (push),
      .record_i(record_t'(watch)),
      .ready_i,
      .push_o  (out),
      .record_o(record)
  );

  assign records = 4'(u_f.level) + 4'(u_f.valid) + 4'(u_f.held_q);

  always_ff @(posedge clk_i) begin
    open_q <= open_q + 3'(queued_i) - 3'(copied_i);
    if (copied_i && owed_q != 0) owed_q <= owed_q - 3'd1;
    if (out) {inside_q, ahead_q} <= {inside_q && ahead_q != 0, ahead_q - 4'd1};
    if (watch) {inside_q, ahead_q, owed_q} <= {1'b1, records - 4'(out), open_q - 3'(copied_i)};
    if (!rst_ni) {open_q, inside_q} <= '0;
  end

  `PF_ASSUME(OnlyOpenCopiesEnd, !copied_i || open_q != 0)
  `PF_ASSUME(CopiesAreFew, !queued_i || open_q != 7)

  `PF_PROVE(ComesOutInTurn, !(inside_q && out && ahead_q == 0) || record == 1)
  `PF_PROVE(WaitsForItsCopies, !(inside_q && out && ahead_q == 0) || owed_q == 0)
  `PF_PROVE(NoneWaitsForNothing, open_q != 0 || !u_f.waits)

  // ---- What makes the above inductive ----

  logic [2:0] stamp;
  logic [1:0] slot;
  record_t stored;

  always_comb begin
    slot = u_f.u_records.head_q + 2'(ahead_q) - 2'(u_f.held_q) - 2'(u_f.valid);
    {stamp, stored} = u_f.u_records.u_words.words[slot];
    if (u_f.valid && ahead_q == 4'(u_f.held_q)) {stamp, stored} = {u_f.stamp, u_f.oldest};
    if (u_f.held_q && ahead_q == 0) {stamp, stored} = {u_f.copied_q, record};
  end

  `PF_PROVE(Open, u_f.open == open_q)
  `PF_PROVE(Level,
            u_f.level <= 4 && 2'(u_f.level) == 2'(u_f.u_records.tail_q - u_f.u_records.head_q))
  `PF_PROVE(Inside, !inside_q || (ahead_q < records && stored == 1 && owed_q <= open_q))
  `PF_PROVE(Stamp, !inside_q || owed_q == 0 || 3'(stamp - u_f.copied_q) == owed_q)

  `PF_COVER(ARecordWaits, inside_q && ahead_q == 0 && u_f.valid && owed_q == 2)
  `PF_COVER(ItPassesWhileLaterCopiesAreOpen, inside_q && out && ahead_q == 0 && open_q == 3)

endmodule
