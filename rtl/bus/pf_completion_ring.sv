// Writes records to the completion ring in bursts.
//
// Records wait until their command is done or a few have gathered. A burst stays inside an
// aligned group of sixteen. `tail_o` moves only when the bus has confirmed the write.

module pf_completion_ring
  import pf_pkg::*;
(
    input logic clk_i,
    input logic rst_ni,
    input logic halt_i,

    input  ring_t        ring_i,
    input  logic  [15:0] head_i,
    output logic  [15:0] tail_o,
    output logic         overrun_o,
    output logic         error_o,

    // `ready_o` comes from a register, and a record is pushed only while it is set.
    output logic    ready_o,
    input  logic    push_i,
    input  record_t record_i,

    output logic          request_o,
    output burst_t        burst_o,
    input  logic          grant_i,
    output logic          data_valid_o,
    input  logic          data_ready_i,
    output logic   [63:0] data_o,
    input  logic          done_i,
    input  logic          done_error_i
);

  localparam int Group = 16;
  // So many go before their command is done, which leaves less to write at its end. Smaller bursts
  // would be in the way of the last one.
  localparam int Early = 4;

  record_t record;
  logic [15:0] unread, free, last_slot;
  logic [5:0] level;
  logic [5:0] held_q, held_d;  // Records that no burst has claimed.
  logic [5:0] due_q;  // Those of them that belong to finished commands.
  logic [4:0] to_boundary, wanted, claimed, records_q;
  logic busy_q, second_half_q, start;
  logic [63:3] address_q;

  assign ready_o = level < 6'(2 * Group);
  assign unread = tail_o - head_i;
  assign last_slot = ~(16'hFFFF << ring_i.order);
  assign free = last_slot + 16'd1 - unread;
  assign overrun_o = unread > last_slot + 16'd1;
  assign to_boundary = {1'b0, ~tail_o[3:0] & last_slot[3:0]} + 5'd1;
  assign wanted = held_q < 6'(to_boundary) ? held_q[4:0] : to_boundary;

  assign start = !busy_q && !halt_i && !overrun_o && free != '0
      && (due_q != '0 || held_q >= 6'(Early));
  // A burst's records are claimed at its grant, a cycle or more after they were counted.
  assign claimed = grant_i ? records_q : '0;
  assign held_d = held_q + 6'(push_i) - 6'(claimed);

  always_ff @(posedge clk_i) begin
    if (!rst_ni) begin
      tail_o        <= '0;
      held_q        <= '0;
      due_q         <= '0;
      busy_q        <= 1'b0;
      request_o     <= 1'b0;
      second_half_q <= 1'b0;
      error_o       <= 1'b0;
    end else begin
      held_q <= held_d;
      if (push_i && record_i.kind == KindDone) due_q <= held_d;
      else due_q <= due_q > 6'(claimed) ? due_q - 6'(claimed) : '0;

      if (start) begin
        busy_q    <= 1'b1;
        request_o <= 1'b1;
        records_q <= free < 16'(wanted) ? free[4:0] : wanted;
        address_q <= {ring_i.base, 6'b0} + 61'({tail_o & last_slot, 1'b0});
      end
      if (grant_i) request_o <= 1'b0;
      if (data_valid_o && data_ready_i) second_half_q <= !second_half_q;
      if (done_i && done_error_i) error_o <= 1'b1;
      if (done_i && !done_error_i) begin
        tail_o <= tail_o + 16'(records_q);
        busy_q <= 1'b0;
      end
    end
  end

  assign burst_o = '{address: address_q, last_beat: {records_q - 5'd1, 1'b1}};
  assign data_o = second_half_q ? 64'(record.first)
                                : {record.count, record.device, 8'(record.detail), 8'(record.kind)};

  pf_fifo #(
      .Width($bits(record_t)),
      .Order($clog2(2 * Group))
  ) u_records (
      .clk_i,
      .rst_ni,
      .level_o(level),
      .push_i,
      .data_i (record_i),
      .valid_o(data_valid_o),
      .ready_i(data_ready_i && second_half_q),
      .data_o (record)
  );

endmodule
