// Shows each read to the detectors, and passes every command on in order with their report.
//
// Two stages work side by side: the sequential detector and the Bloom filter on one read, the
// stride and loop detectors, which need their results, on the read before. A stage keeps a read for
// six phases, and passes any other command on as soon as there is room. So detection overlaps the
// buffer's work on earlier commands. A detector that is switched off goes on learning, and says
// nothing. One whose size is zero is not built.

module pf_detect
  import pf_pkg::*;
#(
    parameter int BlockBits     = 32,
    parameter int DeviceBits    = 4,
    parameter int ContextBits   = 4,
    parameter int Streams       = 4,
    parameter int Strides       = 4,
    parameter int StrideHistory = 4,
    parameter int Loops         = 4,
    parameter int BloomBits     = 3,
    parameter int StrideBits    = 28
) (
    input  logic       clk_i,
    input  logic       rst_ni,
    output logic       cleared_o,
    input  detection_t detection_i,

    input  logic     valid_i,
    output logic     ready_o,
    input  command_t command_i,
    input  read_t    read_i,

    output logic     valid_o,
    input  logic     ready_i,
    output command_t command_o,
    output report_t  report_o
);

  localparam int OwnerBits = DeviceBits + ContextBits;

  logic early_valid_q, late_valid_q;
  logic [Phases-1:0] early_phase_q, late_phase_q;
  command_t early_command_q, late_command_q;
  read_t early_read_q, late_read_q;
  logic [31:0] early_now_q, late_now_q;  // How many reads came before.

  sighting_t stream, stream_q;
  span_t stream_ahead, stream_ahead_q, stride_near, stride_far, loop_ahead, loop_wrap;
  confidence_t stride_confidence, loop_confidence;
  logic seen, seen_q, returned;
  logic [31:0] period;

  logic [OwnerBits-1:0] early_owner, late_owner;
  assign early_owner = {early_read_q.device[DeviceBits-1:0], early_read_q.reader[ContextBits-1:0]};
  assign late_owner  = {late_read_q.device[DeviceBits-1:0], late_read_q.reader[ContextBits-1:0]};

  if (Streams != 0) begin : gen_sequential
    pf_sequential #(
        .BlockBits(BlockBits),
        .OwnerBits(OwnerBits),
        .Streams  (Streams)
    ) u_sequential (
        .clk_i,
        .rst_ni,
        .detection_i,
        .phase_i(early_phase_q),
        .owner_i(early_owner),
        .read_i(early_read_q),
        .prefetches_i(early_command_q.flags.prefetch),
        .now_i(early_now_q),
        .sighting_o(stream),
        .ahead_o(stream_ahead)
    );
  end else begin : gen_no_sequential
    assign {stream, stream_ahead} = '0;
  end

  if (BloomBits != 0) begin : gen_bloom
    pf_bloom #(
        .BloomBits(BloomBits)
    ) u_bloom (
        .clk_i,
        .rst_ni,
        .cleared_o,
        .phase_i(early_phase_q),
        .read_i (early_read_q),
        .now_i  (early_now_q[1:0]),
        .seen_o (seen)
    );
  end else begin : gen_no_bloom
    assign {cleared_o, seen} = 2'b10;
  end

  if (Strides != 0) begin : gen_stride
    pf_stride #(
        .BlockBits(BlockBits),
        .OwnerBits(OwnerBits),
        .Strides(Strides),
        .StrideHistory(StrideHistory),
        .StrideBits(StrideBits)
    ) u_stride (
        .clk_i,
        .rst_ni,
        .detection_i,
        .phase_i(late_phase_q),
        .owner_i(late_owner),
        .read_i(late_read_q),
        .adjoins_i(stream_q.adjoins),
        .confidence_o(stride_confidence),
        .near_o(stride_near),
        .far_o(stride_far)
    );
  end else begin : gen_no_stride
    assign {stride_confidence, stride_near, stride_far} = '0;
  end

  if (Loops != 0) begin : gen_loop
    pf_loop #(
        .BlockBits(BlockBits),
        .OwnerBits(OwnerBits),
        .Loops(Loops)
    ) u_loop (
        .clk_i,
        .rst_ni,
        .threshold_i(detection_i.threshold),
        .phase_i(late_phase_q),
        .owner_i(late_owner),
        .count_i(late_read_q.count),
        .capacity_i(late_read_q.capacity),
        .now_i(late_now_q),
        .stream_i(stream_q),
        .seen_i(seen_q),
        .confidence_o(loop_confidence),
        .returned_o(returned),
        .period_o(period),
        .ahead_o(loop_ahead),
        .wrap_o(loop_wrap)
    );
  end else begin : gen_no_loop
    assign {loop_confidence, returned, period, loop_ahead, loop_wrap} = '0;
  end

  function automatic logic counts(confidence_t confidence);
    return confidence != 0 && confidence >= detection_i.threshold;
  endfunction

  function automatic span_t gate(logic enabled, span_t span);
    return '{valid: enabled && span.valid, first: span.first, count: span.count};
  endfunction

  function automatic report_t gather(logic detect);
    logic sequential, stride, loops;
    sequential = detect && detection_i.sequential;
    stride = detect && detection_i.stride;
    loops = detect && detection_i.loops;

    gather.pattern = PatternNone;
    gather.confidence = sequential ? stream_q.confidence : '0;
    if (loops && counts(loop_confidence)) begin
      gather.pattern = PatternLoop;
      gather.confidence = loop_confidence;
    end else if (stride && counts(stride_confidence)) begin
      gather.pattern = PatternStride;
      gather.confidence = stride_confidence;
    end else if (sequential && counts(stream_q.confidence)) begin
      gather.pattern = stream_q.backward ? PatternBackward : PatternForward;
    end
    gather.seen = detect && detection_i.bloom && seen_q;
    gather.returned = loops && returned;
    gather.loop_confidence = loop_confidence;
    gather.period = period;
    gather.backward = stream_q.backward;
    gather.candidates[0] = gate(loops, loop_ahead);
    gather.candidates[1] = gate(loops, loop_wrap);
    gather.candidates[2] = gate(stride, stride_near);
    gather.candidates[3] = gate(stride, stride_far);
    gather.candidates[4] = gate(sequential, stream_ahead_q);
  endfunction

  logic late_leaves, early_leaves, enters, early_detects;
  assign late_leaves   = late_valid_q && late_phase_q == '0 && (!valid_o || ready_i);
  assign early_leaves  = early_valid_q && early_phase_q == '0 && (!late_valid_q || late_leaves);
  assign ready_o       = !early_valid_q || early_leaves;
  assign enters        = valid_i && ready_o;
  assign early_detects = early_leaves && early_command_q.flags.detect;

  always_ff @(posedge clk_i) begin
    if (late_leaves) begin
      command_o <= late_command_q;
      report_o  <= gather(late_command_q.flags.detect);
    end
    if (early_leaves) begin
      late_command_q <= early_command_q;
      late_read_q    <= early_read_q;
      late_now_q     <= early_now_q;
      stream_q       <= stream;
      stream_ahead_q <= stream_ahead;
      seen_q         <= seen;
    end
    if (enters) begin
      early_command_q <= command_i;
      early_read_q    <= read_i;
    end

    valid_o       <= late_leaves || (valid_o && !ready_i);
    late_valid_q  <= early_leaves || (late_valid_q && !late_leaves);
    early_valid_q <= valid_i || !ready_o;
    late_phase_q  <= {late_phase_q[Phases-2:0], early_detects};
    early_phase_q <= {early_phase_q[Phases-2:0], enters && command_i.flags.detect};
    if (early_detects) early_now_q <= early_now_q + 1;

    if (!rst_ni) begin
      {valid_o, late_valid_q, early_valid_q, late_phase_q, early_phase_q, early_now_q} <= '0;
    end
  end

  // What only a detector that is not built would read.
  logic unused_fields;
  assign unused_fields = ^{detection_i, early_owner, late_owner, late_read_q, late_now_q, stream_q};

endmodule
