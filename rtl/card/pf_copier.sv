// Copies lines between host memory and the card's memory, in the order in which they were queued.
//
// A line goes in bursts of 512 bytes. Reads run ahead as far as the queue of beats has room, and a
// burst is written once it has arrived whole and without an error. Before the direction changes,
// every write is confirmed: so no copy reads what an earlier one has yet to write, or the reverse.

module pf_copier
  import pf_pkg::*;
#(
    parameter int Lines    = 16,
    parameter int DataBits = 64,
    // The queue holds 2^Order beats. Less two bursts, that is the latency in cycles that it hides.
    parameter int Order    = 9
) (
    input logic       clk_i,
    input logic       rst_ni,
    input logic       halt_i,
    input logic [4:0] line_shift_i,

    // The fields must hold from `start_i` until `queued_o`. `copied_o` follows once for each copy.
    input  logic                       start_i,
    input  logic                       inward_i,
    input  logic   [$clog2(Lines)-1:0] line_i,
    input  logic   [             63:9] address_i,
    output logic                       queued_o,
    output logic                       copied_o,
    output fault_e                     fault_o,

    // Set while the host is read and the card's memory is written.
    output logic inward_o,

    output logic                  read_request_o,
    output burst_t                read_burst_o,
    input  logic                  read_grant_i,
    input  logic                  beat_valid_i,
    input  logic   [DataBits-1:0] beat_i,
    input  logic                  beat_error_i,
    input  logic                  beat_last_i,

    output logic                  write_request_o,
    output burst_t                write_burst_o,
    input  logic                  write_grant_i,
    output logic                  data_valid_o,
    input  logic                  data_ready_i,
    output logic   [DataBits-1:0] data_o,
    input  logic                  write_done_i,
    input  logic                  write_error_i
);

  localparam int LineBits = $clog2(Lines);
  localparam int BeatOrder = $clog2(512 * 8 / DataBits);  // Of the beats in a burst.
  localparam int BurstOrder = Order - BeatOrder;  // Of the bursts in the queue.
  localparam logic [5:0] LastBeat = 6'(2 ** BeatOrder - 1);

  typedef struct packed {
    logic                inward;
    logic [LineBits-1:0] line;
    logic [63:9]         address;
  } copy_t;

  // ---- Copies that have not begun ----

  copy_t next;
  logic [4:0] copies;
  logic offered_q, next_valid, begins;

  assign queued_o = offered_q && !copies[4];

  pf_fifo #(
      .Width($bits(copy_t)),
      .Order(4)
  ) u_copies (
      .clk_i,
      .rst_ni,
      .level_o(copies),
      .push_i (queued_o),
      .data_i ({inward_i, line_i, address_i}),
      .valid_o(next_valid),
      .ready_i(begins),
      .data_o (next)
  );

  // ---- Bursts ----

  logic [63:9] host_q, card, target;
  logic [LineBits+10:0] card_q;  // In bursts.
  logic [10:0] last_burst, unread_q, confirmed_q;  // Bursts of a line.
  // Bursts that have been asked for and are not confirmed. The writer has at most 32 of them.
  logic [BurstOrder+5:0] open_q;
  logic [  BurstOrder:0] booked_q;  // Those that have room in the queue of beats.
  logic [  BurstOrder:0] arrived_q;  // Those that are whole, and wait for the writer.
  logic [ BeatOrder-1:0] sent_q;
  logic reading_q, sound, arrives, sends, leaves, confirms;

  assign sound = fault_o == FaultNone;
  assign last_burst = ~(11'h7FF << (line_shift_i - 5'd9));
  assign begins = next_valid && !reading_q && (next.inward == inward_o || open_q == '0);
  assign card = 55'(card_q);

  assign read_request_o = reading_q && !booked_q[BurstOrder] && !halt_i;
  assign read_burst_o = '{address: {inward_o ? host_q : card, 6'b0}, last_beat: LastBeat};
  assign arrives = beat_valid_i && beat_last_i && !beat_error_i && sound;

  assign write_request_o = arrived_q != '0 && !halt_i;
  assign write_burst_o = '{address: {target, 6'b0}, last_beat: LastBeat};
  assign sends = data_valid_o && data_ready_i;
  assign leaves = sends && sent_q == '1;
  assign confirms = write_done_i && !write_error_i && sound;

  always_ff @(posedge clk_i) begin
    offered_q <= start_i || (offered_q && !queued_o);
    if (begins) begin
      {reading_q, inward_o, host_q, unread_q} <= {1'b1, next.inward, next.address, last_burst};
      card_q <= (LineBits + 11)'(next.line) << (line_shift_i - 5'd9);
    end
    if (read_grant_i) begin
      host_q    <= host_q + 1'b1;
      card_q    <= card_q + 1'b1;
      unread_q  <= unread_q - 1'b1;
      reading_q <= unread_q != '0;
    end

    open_q <= open_q + (BurstOrder + 6)'(read_grant_i) - (BurstOrder + 6)'(confirms);
    booked_q <= booked_q + (BurstOrder + 1)'(read_grant_i) - (BurstOrder + 1)'(leaves);
    arrived_q <= arrived_q + (BurstOrder + 1)'(arrives) - (BurstOrder + 1)'(write_grant_i);
    if (sends) sent_q <= sent_q + 1'b1;

    copied_o <= confirms && confirmed_q == last_burst;
    if (confirms) confirmed_q <= (confirmed_q + 1'b1) & last_burst;

    if (sound && beat_valid_i && beat_error_i)
      fault_o <= inward_o ? FaultHostRead : FaultMemoryRead;
    if (sound && write_done_i && write_error_i) begin
      fault_o <= inward_o ? FaultMemoryWrite : FaultHostWrite;
    end

    if (!rst_ni) begin
      {offered_q, reading_q, inward_o, copied_o} <= '0;
      {open_q, booked_q, arrived_q, sent_q, confirmed_q} <= '0;
      fault_o <= FaultNone;
    end
  end

  logic unused_full, unused_empty, unused_copies;
  logic [Order:0] unused_level;
  assign unused_copies = ^copies[3:0];

  pf_pending #(
      .Width(55),
      .Order(BurstOrder)
  ) u_targets (
      .clk_i,
      .rst_ni,
      .full_o (unused_full),
      .push_i (read_grant_i),
      .data_i (inward_o ? card : host_q),
      .empty_o(unused_empty),
      .pop_i  (write_grant_i),
      .data_o (target)
  );

  pf_fifo #(
      .Width(DataBits),
      .Order(Order)
  ) u_beats (
      .clk_i,
      .rst_ni,
      .level_o(unused_level),
      .push_i (beat_valid_i),
      .data_i (beat_i),
      .valid_o(data_valid_o),
      .ready_i(data_ready_i),
      .data_o
  );

endmodule
