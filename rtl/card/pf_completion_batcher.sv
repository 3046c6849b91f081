// Writes records to the completion ring in batches, with several writes outstanding.
//
// A burst stays inside an aligned group of sixteen records, and a full group goes at once. Fewer go
// only if they finish a command, and then as in Nagle's algorithm: when no write is outstanding, or
// when no further command is open. `tail_o` moves only when the bus has confirmed the write.

module pf_completion_batcher
  import pf_pkg::*;
#(
    parameter int DataBits = 64
) (
    input logic clk_i,
    input logic rst_ni,
    input logic halt_i,

    input  ring_t        ring_i,
    input  logic  [15:0] head_i,
    input  logic  [15:0] command_tail_i,
    output logic  [15:0] tail_o,
    output logic         overrun_o,
    output logic         error_o,

    output logic    ready_o,
    input  logic    push_i,
    input  record_t record_i,

    output logic                    request_o,
    output burst_t                  burst_o,
    input  logic                    grant_i,
    output logic                    data_valid_o,
    input  logic                    data_ready_i,
    output logic   [  DataBits-1:0] data_o,
    output logic   [DataBits/8-1:0] strobe_o,
    input  logic                    done_i,
    input  logic                    done_error_i
);

  localparam int Lanes = DataBits / 64;  // Words in a beat. A record has two.
  localparam logic [1:0] LastLane = 2'(Lanes - 1);

  // ---- Which records go into a burst ----

  logic [15:0] claimed_q, finished_q, last_slot, slot, free;
  logic [6:0] level;
  logic [6:0] held_q, held_d;  // Records that no burst has claimed.
  logic [6:0] due_q;  // Those of them that belong to finished commands.
  logic [5:0] words_q;  // Of the burst, and still to be packed.
  logic [4:0] to_boundary, room_q, records, claims, confirmed;
  logic [1:0] first_lane;
  logic start, flush, finishes, none_pending, pending_full;

  assign ready_o = !level[6];
  assign last_slot = ~(16'hFFFF << ring_i.order);
  assign slot = claimed_q & last_slot;
  assign free = last_slot + 16'd1 - (claimed_q - head_i);
  // The second half catches a doorbell that goes back over slots that are being written.
  assign overrun_o = 16'(tail_o - head_i) > last_slot + 16'd1 || free > last_slot + 16'd1;
  assign to_boundary = {1'b0, ~claimed_q[3:0] & last_slot[3:0]} + 5'd1;
  assign records = held_q < 7'(room_q) ? held_q[4:0] : room_q;
  assign first_lane = {slot[0], 1'b0} & LastLane;

  assign flush = due_q != '0 && (none_pending || finished_q == command_tail_i);
  // `room_q` is a cycle old, and a burst keeps `words_q` above zero for longer than that.
  assign start = !request_o && words_q == '0 && !pending_full && !halt_i && room_q != '0
      && (flush || held_q >= 7'(to_boundary));
  assign claims = start ? records : '0;
  assign finishes = push_i && record_i.kind == KindDone;
  assign held_d = held_q + 7'(push_i) - 7'(claims);

  always_ff @(posedge clk_i) begin
    room_q <= overrun_o ? '0 : free < 16'(to_boundary) ? free[4:0] : to_boundary;
    held_q <= held_d;
    due_q  <= finishes ? held_d : due_q > 7'(claims) ? due_q - 7'(claims) : '0;
    if (finishes) finished_q <= finished_q + 16'd1;

    if (grant_i) request_o <= 1'b0;
    if (start) begin
      request_o <= 1'b1;
      claimed_q <= claimed_q + 16'(records);
      burst_o.address <= {ring_i.base, 6'b0} + 61'({slot[15:1], slot[0] && Lanes <= 2, 1'b0});
      burst_o.last_beat <= (6'(first_lane) + {records, 1'b0} - 6'd1) >> $clog2(Lanes);
    end
    if (done_i && done_error_i) error_o <= 1'b1;
    if (done_i && !done_error_i && !error_o) tail_o <= tail_o + 16'(confirmed);
    if (!rst_ni) {claimed_q, finished_q, tail_o, room_q, held_q, due_q, request_o, error_o} <= '0;
  end

  pf_pending #(
      .Width(5),
      .Order(4)
  ) u_sizes (
      .clk_i,
      .rst_ni,
      .full_o (pending_full),
      .push_i (start),
      .data_i (records),
      .empty_o(none_pending),
      .pop_i  (done_i),
      .data_o (confirmed)
  );

  // ---- Packing them into beats, a word in each cycle ----

  record_t record;
  logic [63:0] word;
  logic [1:0] lane_q;
  logic record_valid, pack, second_half;

  assign second_half = words_q[0];
  assign pack = words_q != '0 && record_valid && (!data_valid_o || data_ready_i);
  assign word = second_half ? 64'(record.first)
                            : {record.count, record.device, 8'(record.detail), 8'(record.kind)};

  always_ff @(posedge clk_i) begin
    if (data_valid_o && data_ready_i) {data_valid_o, strobe_o} <= '0;
    if (pack) begin
      for (int i = 0; i < Lanes; i++) begin
        if (lane_q == 2'(i)) {data_o[64*i+:64], strobe_o[8*i+:8]} <= {word, 8'hFF};
      end
      data_valid_o <= lane_q == LastLane || words_q == 6'd1;
      lane_q <= (lane_q + 2'd1) & LastLane;
      words_q <= words_q - 6'd1;
    end
    if (start) {words_q, lane_q} <= {records, 1'b0, first_lane};
    if (!rst_ni) {words_q, data_valid_o, strobe_o} <= '0;
  end

  pf_fifo #(
      .Width($bits(record_t)),
      .Order(6)
  ) u_records (
      .clk_i,
      .rst_ni,
      .level_o(level),
      .push_i,
      .data_i (record_i),
      .valid_o(record_valid),
      .ready_i(pack && second_half),
      .data_o (record)
  );

  logic unused_level;
  assign unused_level = ^level[5:0];

endmodule
