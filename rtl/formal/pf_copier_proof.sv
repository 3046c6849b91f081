// The copier writes a burst only when all of it has arrived without an error, never overruns its
// queues, changes direction only with nothing under way, and reports no copy after a bus error.

`include "pf_proof.svh"

module pf_copier_proof
  import pf_pkg::*;
(
    input logic clk_i,
    input logic start_i,
    input logic inward_i,
    input logic read_grant_i,
    input logic beat_i,
    input logic beat_error_i,
    input logic write_grant_i,
    input logic data_ready_i,
    input logic done_i,
    input logic write_error_i
);

  `PF_RESET

  // A burst has two beats here, and the queue holds four bursts.
  logic [3:0] owed_q, unsent_q;  // Beats that the bus owes, and that the writer waits for.
  logic [3:0] good_q;  // Beats that came before any error, and belong to no write.
  logic [5:0] unconfirmed_q;
  logic read_request, write_request, data_valid, inward, copied;
  logic reads, beat, writes, sends, done, failed_q, was_failed_q, was_inward_q, was_busy_q;

  assign reads  = read_request && read_grant_i;
  assign beat   = beat_i && owed_q != 0;
  assign writes = write_request && write_grant_i && unsent_q == 0 && unconfirmed_q < 32;
  assign sends  = data_valid && data_ready_i && unsent_q != 0;
  assign done   = done_i && unconfirmed_q > 6'(unsent_q != 0);

  fault_e fault;

  pf_copier #(
      .Lines(2),
      .DataBits(2048),
      .Order(3)
  ) u_c (
      .clk_i,
      .rst_ni,
      .halt_i(1'b0),
      .line_shift_i(5'd10),
      .start_i,
      .inward_i,
      .line_i('0),
      .address_i('0),
      .queued_o(),
      .copied_o(copied),
      .fault_o(fault),
      .inward_o(inward),
      .read_request_o(read_request),
      .read_burst_o(),
      .read_grant_i(reads),
      .beat_valid_i(beat),
      .beat_i('0),
      .beat_error_i,
      .beat_last_i(owed_q[0]),
      .write_request_o(write_request),
      .write_burst_o(),
      .write_grant_i(writes),
      .data_valid_o(data_valid),
      .data_ready_i(data_ready_i && unsent_q != 0),
      .data_o(),
      .write_done_i(done),
      .write_error_i
  );

  always_ff @(posedge clk_i) begin
    owed_q <= owed_q + {2'b00, reads, 1'b0} - 4'(beat);
    good_q <= good_q + 4'(beat && !beat_error_i && !failed_q) - {2'b00, writes, 1'b0};
    unsent_q <= unsent_q + {2'b00, writes, 1'b0} - 4'(sends);
    unconfirmed_q <= unconfirmed_q + 6'(writes) - 6'(done);
    failed_q <= failed_q || (beat && beat_error_i) || (done && write_error_i);
    {was_failed_q, was_inward_q} <= {failed_q, inward};
    was_busy_q <= owed_q != 0 || good_q != 0 || unconfirmed_q != 0;
    if (!rst_ni)
      {owed_q, good_q, unsent_q, unconfirmed_q, failed_q, was_failed_q, was_busy_q} <= '0;
  end

  `PF_PROVE(WritesOnlyWholeGoodBursts, !write_request || good_q >= 2)
  `PF_PROVE(TurnsOnlyWhenIdle, inward == was_inward_q || !was_busy_q || was_failed_q)
  `PF_PROVE(AnErrorIsAFault, failed_q == (fault != FaultNone))
  `PF_PROVE(NoCopyEndsAfterAnError, !(copied && was_failed_q))

  // ---- What makes the above inductive ----

  logic [7:0] beats, unwritten, open, accounted;
  assign accounted = 8'(good_q) + 8'(owed_q) + 8'(unsent_q);
  assign beats = 8'(owed_q) + 8'(u_c.unused_level) + 8'(data_valid);
  assign unwritten = 8'(u_c.booked_q) - 8'(unsent_q != 0);
  assign open = unwritten + 8'(unconfirmed_q);

  `PF_PROVE(Booked, u_c.booked_q <= 4 && beats + 8'(u_c.sent_q) == 2 * 8'(u_c.booked_q))
  `PF_PROVE(Unsent,
            unsent_q <= 2 && u_c.sent_q == unsent_q[0] && unconfirmed_q >= 6'(unsent_q != 0))
  `PF_PROVE(Arrived, 4'(u_c.arrived_q) == good_q >> 1 && unconfirmed_q <= 32)
  `PF_PROVE(Good, failed_q ? accounted <= beats : accounted == beats)
  `PF_PROVE(Targets, 8'(3'(u_c.u_targets.tail_q - u_c.u_targets.head_q)) == unwritten)
  `PF_PROVE(Open, failed_q || u_c.open_q == open)
  `PF_PROVE(Copies, u_c.copies <= 16)

  `PF_COVER(ACopyEnds, copied)
  `PF_COVER(ItTurns, was_inward_q && !inward && u_c.reading_q)

endmodule
