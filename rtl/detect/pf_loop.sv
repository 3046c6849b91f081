// Notices returns to an earlier start, with their period and, where it is contiguous, the body.
//
// The table is keyed by the first block of a stream. A body that fits is proposed whole. Of a
// longer one, only what the sequential detector cannot know: the blocks before its stream is
// confident, and those after the wrap. The outputs hold from the end of the last phase until the
// next first one.

module pf_loop
  import pf_pkg::*;
#(
    parameter int BlockBits = 32,
    parameter int OwnerBits = 8,
    parameter int Loops     = 4
) (
    input logic clk_i,
    input logic rst_ni,

    input confidence_t                 threshold_i,
    input logic        [   Phases-1:0] phase_i,
    input logic        [OwnerBits-1:0] owner_i,
    input count_t                      count_i,
    input count_t                      capacity_i,
    input logic        [         31:0] now_i,
    input sighting_t                   stream_i,
    input logic                        seen_i,

    output confidence_t        confidence_o,
    output logic               returned_o,
    output logic        [31:0] period_o,
    output span_t              ahead_o,       // Blocks of this pass.
    output span_t              wrap_o         // Blocks of the next pass.
);

  typedef logic signed [BlockBits+2:0] wide_t;

  typedef struct packed {
    logic [31:0] started;     // The time of the latest start.
    logic [31:0] period;      // The reads between it and the one before.
    confidence_t confidence;
    logic        backward;
    logic [31:0] pass;        // Blocks of this pass so far. Zero where it is not contiguous.
    logic [31:0] last_pass;
    logic [31:0] body;        // The shorter of the last two, so that running on does not count.
    logic        wrapped;     // The next pass's first blocks have been proposed.
  } loop_t;

  // A scattered loop has no stream to mark its start. A read is taken as one when it is the 8th,
  // 64th, 512th and so on in a row that was seen before: few enough to leave the table to others.
  function automatic logic is_mark(logic [31:0] streak);
    is_mark = 1'b0;
    for (int n = 3; n < 32; n += 3) if (streak == 32'd1 << n) is_mark = 1'b1;
  endfunction

  logic [$clog2(Loops)-1:0] unused_rank;
  logic [31:0] streak_q, period_q, body_q;
  logic found, keep_q, ahead_q, wraps_q;
  loop_t known, loop_q;
  count_t window_q;
  logic [32:0] reach_q;  // Where the window ends, counted from the start of the loop.
  logic [31:0] until_q;
  wide_t anchor_q, ahead_from_q, ahead_to_q, wrap_from_q, wrap_to_q;

  logic unused_live;

  pf_match_table #(
      .Entries  (Loops),
      .OwnerBits(OwnerBits),
      .KeyBits  (BlockBits),
      .StateBits($bits(loop_t))
  ) u_table (
      .clk_i,
      .rst_ni,
      .search_i(phase_i[0]),
      .owner_i,
      .low_i(stream_i.origin[BlockBits-1:0]),
      .high_i('0),
      .found_o(found),
      .live_o(unused_live),
      .rank_o(unused_rank),
      .state_o(known),
      .write_i(phase_i[5] && keep_q),
      .place_i(!found ? PlaceProbation : stream_i.starts ? PlaceFront : PlaceStay),
      .new_low_i(stream_i.origin[BlockBits-1:0]),
      .new_high_i('0),
      .new_state_i(loop_q)
  );

  assign returned_o = found && stream_i.starts;
  assign period_o   = loop_q.period;

  always_ff @(posedge clk_i) begin : phases
    logic in_body, proposes, fits, wraps;

    if (phase_i[5]) begin
      if (loop_q.backward) begin
        ahead_from_q <= anchor_q - wide_t'(until_q);
        ahead_to_q   <= anchor_q - wide_t'(stream_i.travel);
        wrap_from_q  <= anchor_q - wide_t'(window_q);
        wrap_to_q    <= anchor_q;
      end else begin
        ahead_from_q <= anchor_q + wide_t'(stream_i.travel);
        ahead_to_q   <= anchor_q + wide_t'(until_q);
        wrap_from_q  <= anchor_q;
        wrap_to_q    <= anchor_q + wide_t'(window_q);
      end
    end

    if (phase_i[4]) begin
      in_body = loop_q.body != 0 && stream_i.travel <= loop_q.body;
      proposes = in_body && (stream_i.starts || stream_i.advances)
          && loop_q.confidence >= threshold_i;
      fits = loop_q.body <= 32'(capacity_i) - (32'(capacity_i) >> 2);
      wraps = proposes && !fits && !loop_q.wrapped && reach_q >= 33'(loop_q.body);

      confidence_o <= stream_i.starts || in_body ? loop_q.confidence : '0;
      ahead_q <= proposes && (stream_i.starts || (!fits && stream_i.confidence < threshold_i));
      until_q <= fits || reach_q >= 33'(loop_q.body) ? loop_q.body : reach_q[31:0];
      wraps_q <= wraps;
      if (wraps) loop_q.wrapped <= 1'b1;
      anchor_q <= wide_t'(stream_i.origin[BlockBits-1:0])
          + (loop_q.backward ? wide_t'(stream_i.origin_count) : '0);
    end

    if (phase_i[3]) begin
      keep_q <= found || stream_i.advances || (stream_i.starts && is_mark(streak_q));
      loop_q <= known;
      if (!found) begin
        loop_q          <= '0;
        loop_q.started  <= stream_i.born;
        loop_q.backward <= stream_i.backward;
      end else if (stream_i.starts) begin
        loop_q.started <= now_i;
        loop_q.period <= period_q;
        loop_q.confidence <= body_q != 0 || period_q == known.period ? raise(
            known.confidence
        ) : 4'd1;
        loop_q.pass <= '0;
        loop_q.last_pass <= known.pass;
        loop_q.body <= body_q;
        loop_q.wrapped <= 1'b0;
      end else if (stream_i.advances && stream_i.backward != known.backward) begin
        loop_q.backward  <= stream_i.backward;
        loop_q.last_pass <= '0;
        loop_q.body      <= '0;
      end
      if (stream_i.advances) loop_q.pass <= stream_i.travel;
    end

    if (phase_i[2]) begin
      period_q <= now_i - known.started;
      body_q   <= known.last_pass == 0 ? known.pass : least(known.pass, known.last_pass);
      reach_q  <= 33'(stream_i.travel) + 33'(window_q);
    end

    if (phase_i[0]) begin
      window_q <= count_t'(least(
          most(32'(stream_i.ceiling) >> 1, 32'(count_i) + 1), 32'(stream_i.ceiling)
      ));
      // Reads in a row, among those that start a stream, that were seen before.
      if (stream_i.starts) streak_q <= seen_i ? streak_q + 1 : '0;
    end
    if (!rst_ni) streak_q <= '0;
  end

  pf_clip #(
      .BlockBits(BlockBits)
  ) u_ahead (
      .valid_i(ahead_q),
      .from_i(ahead_from_q),
      .to_i(ahead_to_q),
      .span_o(ahead_o)
  );
  pf_clip #(
      .BlockBits(BlockBits)
  ) u_wrap (
      .valid_i(wraps_q),
      .from_i(wrap_from_q),
      .to_i(wrap_to_q),
      .span_o(wrap_o)
  );

  logic unused_fields;
  assign unused_fields = ^{stream_i, phase_i[1]};

endmodule
