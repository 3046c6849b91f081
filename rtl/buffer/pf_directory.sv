// Says which line holds a block: a hash table in RAM, with a chain of lines for each bucket.
//
// An operation is taken while `idle_o` is set, and its results hold from the next `idle_o` on.
//
//   find       3 cycles, and 1 for each other line passed in the chain; 2 if the bucket is empty
//   find_line  2 more: finds the block that a live line holds
//   insert     2 cycles: gives an absent block a free line
//   remove     1 cycle: takes out what was just found
//   mark       sets the state of what was just found, and may go with the next find

`include "pf_assert.svh"

module pf_directory
  import pf_pkg::*;
#(
    parameter  int Lines      = 16,
    parameter  int BlockBits  = 32,
    parameter  int DeviceBits = 4,
    parameter  int TicketBits = 8,
    localparam int LineBits   = $clog2(Lines)
) (
    input  logic clk_i,
    input  logic rst_ni,
    output logic cleared_o,
    output logic idle_o,

    input logic                         find_i,
    input logic                         find_line_i,
    input logic                         insert_i,
    input logic                         remove_i,
    input logic                         mark_i,
    input logic        [DeviceBits-1:0] device_i,
    input logic        [ BlockBits-1:0] block_i,
    input logic        [  LineBits-1:0] line_i,
    input line_state_t                  state_i,
    // What `insert` stamps and `find` compares with. It must hold until the operation ends.
    input logic        [TicketBits-1:0] ticket_i,

    output logic                         found_o,
    output logic                         stamped_o,
    output logic        [DeviceBits-1:0] device_o,
    output logic        [ BlockBits-1:0] block_o,
    output logic        [  LineBits-1:0] line_o,
    output line_state_t                  state_o
);

  // Twice as many buckets as lines keep chains short. A large directory is seldom full, and saves
  // the memory.
  localparam int BucketBits = LineBits + (Lines < 2 ** 16 ? 1 : 0);
  // Whether a bucket has a chain is kept apart, many to a word, so that a reset clears them fast.
  localparam int LaneBits = BucketBits > 5 ? 5 : BucketBits - 1;
  localparam int RowBits = BucketBits - LaneBits;

  typedef logic [LineBits-1:0] line_t;
  typedef logic [BucketBits-1:0] bucket_t;

  typedef struct packed {
    logic [DeviceBits-1:0] device;
    logic [BlockBits-1:0]  block;
    logic [TicketBits-1:0] ticket;
  } tag_t;

  typedef struct packed {
    logic  valid;
    line_t line;
  } link_t;

  typedef enum logic [2:0] {
    Clear,
    Idle,
    ReadKey,
    HashKey,
    Enter,
    Compare,
    Link
  } step_e;

  // Consecutive blocks fall into different buckets, and the high bits of a stride still count.
  function automatic bucket_t hash(logic [DeviceBits-1:0] device, logic [BlockBits-1:0] block);
    logic [63:0] key;
    key = {16'(device), 48'(block)};
    key ^= key >> 33;
    key ^= key >> 17;
    key ^= key >> 7;
    return bucket_t'(key);
  endfunction

  step_e step_q;
  bucket_t bucket, bucket_q;
  link_t head, next, ahead, previous_q;
  line_t head_line;
  tag_t tag;
  line_state_t state;
  logic [2**LaneBits-1:0] row, row_d;
  logic [RowBits-1:0] sweep_q;
  logic open_bucket, same, follow, link, unlink_head;

  assign cleared_o = step_q != Clear;
  assign idle_o = step_q == Idle;
  assign link = step_q == Link;
  assign unlink_head = remove_i && !previous_q.valid;

  assign open_bucket = find_i || insert_i || step_q == HashKey;
  assign bucket = idle_o ? hash(device_i, block_i) : hash(device_o, block_o);
  assign head = '{valid: row[bucket_q[LaneBits-1:0]], line: head_line};
  assign ahead = step_q == Enter ? head : next;
  assign same = tag.device == device_o && tag.block == block_o;
  assign follow = ahead.valid && (step_q == Enter || (step_q == Compare && !same));

  always_comb begin
    row_d = row;
    row_d[bucket_q[LaneBits-1:0]] = link || next.valid;
  end

  pf_ram #(
      .Width(2 ** LaneBits),
      .Depth(2 ** RowBits)
  ) u_occupied (
      .clk_i,
      .write_i(!cleared_o || link || unlink_head),
      .waddr_i(cleared_o ? bucket_q[BucketBits-1:LaneBits] : sweep_q),
      .wdata_i(cleared_o ? row_d : '0),
      .read_i (open_bucket),
      .raddr_i(bucket[BucketBits-1:LaneBits]),
      .rdata_o(row)
  );

  pf_ram #(
      .Width(LineBits),
      .Depth(2 ** BucketBits)
  ) u_heads (
      .clk_i,
      .write_i(link || unlink_head),
      .waddr_i(bucket_q),
      .wdata_i(link ? line_o : next.line),
      .read_i (open_bucket),
      .raddr_i(bucket),
      .rdata_o(head_line)
  );

  pf_ram #(
      .Width($bits(link_t)),
      .Depth(Lines)
  ) u_chains (
      .clk_i,
      .write_i(link || (remove_i && previous_q.valid)),
      .waddr_i(link ? line_o : previous_q.line),
      .wdata_i(link ? head : next),
      .read_i (follow),
      .raddr_i(ahead.line),
      .rdata_o(next)
  );

  pf_ram #(
      .Width($bits(tag_t)),
      .Depth(Lines)
  ) u_tags (
      .clk_i,
      .write_i(link),
      .waddr_i(line_o),
      .wdata_i({device_o, block_o, ticket_i}),
      .read_i (follow || find_line_i),
      .raddr_i(idle_o ? line_i : ahead.line),
      .rdata_o(tag)
  );

  pf_ram #(
      .Width($bits(line_state_t)),
      .Depth(Lines)
  ) u_states (
      .clk_i,
      .write_i(link || mark_i),
      .waddr_i(line_o),
      .wdata_i(link ? state_o : state_i),
      .read_i (follow),
      .raddr_i(ahead.line),
      .rdata_o(state)
  );

  always_ff @(posedge clk_i) begin
    if (open_bucket) bucket_q <= bucket;
    if (follow) begin
      previous_q <= '{valid: step_q == Compare, line: line_o};
      line_o     <= ahead.line;
    end

    unique case (step_q)
      Clear: begin
        sweep_q <= sweep_q + 1'b1;
        if (sweep_q == '1) step_q <= Idle;
      end
      Idle: begin
        if (find_i || insert_i) {device_o, block_o} <= {device_i, block_i};
        if (insert_i) {line_o, state_o} <= {line_i, state_i};
        step_q <= find_i ? Enter : insert_i ? Link : find_line_i ? ReadKey : Idle;
      end
      ReadKey: begin
        {device_o, block_o} <= {tag.device, tag.block};
        step_q <= HashKey;
      end
      HashKey: step_q <= Enter;
      Enter, Compare: begin
        found_o   <= step_q == Compare && same;
        stamped_o <= tag.ticket == ticket_i;
        state_o   <= state;
        step_q    <= follow ? Compare : Idle;
      end
      default: step_q <= Idle;
    endcase

    if (!rst_ni) begin
      step_q  <= Clear;
      sweep_q <= '0;
    end
  end

  `PF_ASSERT(OneOperation, $onehot0({find_i, find_line_i, insert_i, remove_i}))
  `PF_ASSERT(OnlyWhenIdle, idle_o || {find_i, find_line_i, insert_i, remove_i, mark_i} == '0)
  `PF_ASSERT(ChangesWhatWasFound, !(remove_i || mark_i) || found_o)

endmodule
